"""Opens a CSV file, a workbook, a JSON document or a DataFrame as rows of text cells."""
