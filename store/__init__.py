"""The database: schema, migrations, writers and scoring."""
