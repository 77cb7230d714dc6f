"""MPS + aux files, the instance format of MibS and BOBILib."""
