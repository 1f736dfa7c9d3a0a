"""A module for each public verb, and the options that they share."""
