"""A plan's PMUs over IEEE C37.118."""
