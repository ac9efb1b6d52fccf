"""The networks for upper airway obstruction, on simulated lungs or a clinic's loops."""
