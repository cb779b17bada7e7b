"""Logged readings, as gridloop exports them and as historians and spreadsheets do."""
