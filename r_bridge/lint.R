# Lint the R package, from the root of the repository.
pkgload::load_all("r_bridge/rpkg", quiet = TRUE) # so that lintr sees the functions of other files
found <- lintr::lint_package("r_bridge/rpkg")
print(found)
cat(length(found), "lints in the R code\n")
quit(status = length(found) > 0)
