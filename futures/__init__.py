"""KASE's currency futures: series, trades, settlement prices and variation margin."""
