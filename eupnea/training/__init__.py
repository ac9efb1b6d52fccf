"""Data sets, recipes, evaluation and ONNX export. Fitting needs the `train` extra.

`jobs` runs `eupnea train`, and `__main__` rebuilds the shipped models. Both draw on `data` and on
a sub-package for each kind of model. None of this is public: the commands are its interface.
"""
