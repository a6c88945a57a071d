"""How a result reaches the user: terminal, notebook, JSON, CSV, figures and the report."""
