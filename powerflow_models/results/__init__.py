"""What an analysis found, as tables, prices and limits in the case's own units."""
