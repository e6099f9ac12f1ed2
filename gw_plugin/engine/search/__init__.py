"""The one bandwidth search, and the criteria that it minimises."""
