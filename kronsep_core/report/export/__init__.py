"""The report as a document, a workbook, a script and JSON."""
