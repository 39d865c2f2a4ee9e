"""The parts of scripts/fault_run.py: controllers, the faults they meet, and the audit."""
