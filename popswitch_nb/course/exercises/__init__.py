"""The exercises' answers: `lesson_3.py` holds those of notebook 3, in a dict named EXERCISES."""
