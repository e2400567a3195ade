"""The physics as routines: the steppers and their terms, the operations that take no time, and measurements."""
