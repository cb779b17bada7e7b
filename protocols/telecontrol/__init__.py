"""What IEC 60870-5-104 and DNP3 have in common: typed points with quality, which an outstation
reports when it is asked and when they change, and commands that may be selected first.
"""
