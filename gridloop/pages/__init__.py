"""The report and the live page. Both read the database, and share their figures and script."""
