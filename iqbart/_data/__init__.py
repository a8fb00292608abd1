"""What the user gave, read and checked: tables, formulas, options, and the rows that a fit starts from."""
