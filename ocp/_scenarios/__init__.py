"""Many solves of one model: tables, grids, trade-off curves and random samples."""
