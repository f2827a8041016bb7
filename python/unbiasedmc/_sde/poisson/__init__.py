"""Finitely many jumps: their law, and how they are drawn."""
