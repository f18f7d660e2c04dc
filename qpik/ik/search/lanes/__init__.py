"""IK for one whole pose under joint limits alone, with a search in each vector lane."""
