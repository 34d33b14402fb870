"""nbgrader reads this file when it is run in this folder. docs/teaching.md gives the commands."""

c = get_config()  # noqa: F821

c.CourseDirectory.course_id = "popswitch"

# Seconds for one cell. The solutions need a few, and a student's simulator may be much slower.
c.Execute.timeout = 120

# A test cell that a student has deleted is put back, and run.
c.OverwriteCells.add_missing_cells = True

# nbgrader fails a test that writes to stderr, so a harmless warning would cost a right answer its points.
c.IgnorePattern.enabled = True
c.IgnorePattern.pattern = r"\w*Warning: "
