"""What the locator keeps, in SQLite or PostgreSQL. All SQL that writes is in this package."""
