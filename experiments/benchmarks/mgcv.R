# Random drivers and teams by REML, as a stratified Cox model. Prints seconds and both sds.
suppressMessages(library(mgcv))
races <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
place <- suppressWarnings(as.numeric(as.character(races$position)))
races$finished <- as.numeric(!is.na(place))
races$place <- ifelse(is.na(place), 1000, place)
seconds <- system.time(fit <- gam(
  cbind(place, race) ~ log(grid) + s(driver, bs = "re") + s(team, bs = "re"),
  family = cox.ph, weights = finished, data = races, method = "REML"
))[["elapsed"]]
cat(seconds, sqrt(c(fit$smooth[[1]]$S.scale, fit$smooth[[2]]$S.scale) / fit$sp), "\n")
