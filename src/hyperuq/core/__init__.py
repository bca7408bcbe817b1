"""The methods of Schlachter and Schneider's paper, as a solver that runs by itself.

Numbers such as (2.4) refer to the paper's equations.
"""
