"""pandapower: its nets, through its own converter, and the files that it exports."""
