"""Fields, results, their steps and selections of them, with no file in sight."""
