"""The compiled loops. They work on cells: one complex number for each of several columns."""
