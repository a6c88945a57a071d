"""The formulas of Jormakka and Ghosh as printed, including those that fail."""
