"""The procedure itself, which touches no file. In: a canonical panel.
Out: the measures of each account, the curve and a policy.
"""
