"""Figures. Each function takes and returns matplotlib axes, and changes no setting of matplotlib's."""
