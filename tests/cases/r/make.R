# Writes the two files beside it. R itself makes them, so that they are as users have them.
library(bit64)
library(haven)

levels <- c("Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree")
people <- data.frame(
  q = factor(levels[c(1, 1, 4, NA, 5)], levels, ordered = TRUE),
  sorted = factor(levels),
  region = factor(c("Nörd", "Süd", "Ost", "Ost", NA)),
  whole = c(1L, 2L, NA, 4L, 5L),
  day = as.Date("2020-01-31") + c(0, 0, 1, NA, 1),
  row.names = c("v", "w", "x", "y", "z")
)
people$id <- as.integer64(c("9007199254740992", "9007199254740993", "9007199254740993", NA, "7"))
codes <- c(Low = 1, Middle = 2, High = 3, Refused = 9)
people$trust <- labelled_spss(c(1, 2, 3, 9, 3), codes, na_values = 9, label = "Your trust")
people$lists <- list(c(1, 5), 3, numeric(0), c(2, NA), 4)
saveRDS(people, "people.rds", compress = "xz")

other <- data.frame(z = 1)
counts <- tibble::tibble(film = c("a", "b"), r1 = c(5, 1), r2 = c(1, 1), r3 = c(4, 9))
save(levels, other, counts, file = "several.rda")
