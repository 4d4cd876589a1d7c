"""Why a case has no solution, and what would give it one."""
