"""The two processes of a run, and what connects plant, wire, estimators and database."""
