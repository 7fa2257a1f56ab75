"""Results for someone else: the HTML report, and items in a Persalys study."""
