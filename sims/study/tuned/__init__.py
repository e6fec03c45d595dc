"""The tuned path, for groups whose cells differ only in loadings of the suspect instruments on a shared basis.

The ordinary estimators are given that basis's cross-products, formed once a replication. Whatever asks for the rows
themselves raises NeedsSamples, and that alone is then computed on the plain path.
"""
