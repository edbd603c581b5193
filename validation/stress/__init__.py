"""# Stress study

Every default test, on centers that differ in everything but care. Each should flag 2.5% on each side, and
passes with at most 4%, beyond simulation error. Averages hide faults, so the smallest, the largest and the
most unusual third of the assessed centers (by their patients' mean risk) are given apart, as percent worse /
percent better. An asterisk marks a figure more than two standard errors above 4%.

Case mix is the spread of centers' mean risk, in standard deviations of a patient's. Light censoring loses
10% by the horizon. Heavy censoring loses 18 to 70% by center. The fitted model omits a small quadratic term.
Power is the percent flagged worse among centers planted, in further data sets, at twice the hazard. In the
stroke trial, hospitals are shuffled among patients of like risk, so they keep their sizes (from 1 patient)
and case mix. Its data are real (International Stroke Trial; Sandercock, Niewada, Członkowska and the IST
Collaborative Group, 2011), and the study skips it where they are absent.
"""


def main():
    from validation.stress import cusum, equal_centers, frailty

    equal_centers.main()
    frailty.main()
    cusum.main()
