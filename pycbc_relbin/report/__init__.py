"""What is shown of a result: plots, tables, pages and the sky map."""
