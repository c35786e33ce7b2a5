"""Corporate actions: dividends, coupons, redemptions, splits and bonus issues."""
