"""Recipes that learn from labelled groups of exams: the airflow cut-off and the Kohonen map."""
