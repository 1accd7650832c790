"""A plan as its user sees it: tables, reasons and warnings."""
