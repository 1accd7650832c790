"""Who is warned, told and spared. `outlook.py` gathers it for a plan or a schedule."""
