"""Rare-event simulation: runs are pushed into the tail, and weighted to undo the push.

Two samplers make independent *populations* of weighted runs, each an unbiased estimate of the
tail. `guided` is much the quicker but takes only the paper's traffic; `subset` takes any.
`methods` chooses one, `populations` repeats it, and `weighted` and `causes` read off the figures.
Over horizons too long for either, `blocks` gives an approximation from a few plain runs.
"""
