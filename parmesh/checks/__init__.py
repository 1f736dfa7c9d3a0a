"""Looking at a mesh: checks, curvilinear abscissa and reports."""
