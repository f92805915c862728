"""What can be known of a case before it runs, and what `check` reports."""
