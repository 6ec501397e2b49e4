# Writes the files beside it: Rscript make.R
library(xts)
days <- as.Date("2021-01-04") + 0:23
prices <- cbind(A = 100 + 1:24, B = 50 + (1:24)^2 / 100)
prices[5, "B"] <- NA
dated <- prices
rownames(dated) <- format(days)
long <- data.frame(date = rep(days, 2), ticker = factor(rep(c("A", "B"), each = 24)), close = c(prices))
saveRDS(data.frame(Date = days, A = 100L + 1:24, B = prices[, "B"]), "frame.rds")
saveRDS(as.data.frame(dated), "row_names.rds", compress = "bzip2")
saveRDS(dated, "matrix.rds", compress = "xz")
saveRDS(structure(long, class = c("tbl_df", "tbl", "data.frame")), "tibble.rds", version = 2)
saveRDS(xts(prices, days), "xts.rds")
saveRDS(xts(prices, as.POSIXct(format(days), tz = "Asia/Tokyo")), "xts_tokyo.rds")
saveRDS(zoo(prices, days), "zoo.rds")
saveRDS(zoo(prices, as.yearmon(2010 + 0:23 / 12)), "yearmon.rds")
saveRDS(ts(prices, start = c(2010, 1), frequency = 12), "ts.rds")
f <- function(x) stop("never run")
n <- 24
save(f, n, dated, file = "one_table.RData")
save(dated, long, file = "two_tables.RData")
saveRDS(f, "function.rds")
