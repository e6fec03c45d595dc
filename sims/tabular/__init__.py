"""The one reader of users' tables: data, estimates and published numbers."""
