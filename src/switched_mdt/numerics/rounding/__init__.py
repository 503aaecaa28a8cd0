"""The rounding step of CIA: our exact programme, HiGHS and pycombina."""
