"""Reading any CSV file or workbook as people save it, and writing one safely."""
