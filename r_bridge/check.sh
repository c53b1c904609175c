#!/usr/bin/env bash
# R CMD check, offline and in a temporary folder. WAVEFMM_PYTHON names a Python with wavefmm and rpy2.
set -euo pipefail
package="$(cd "$(dirname "$0")/rpkg" && pwd)"
folder="$(mktemp -d)"
trap 'rm -rf "$folder"' EXIT
cd "$folder"

# The check looks packages up in R's repositories, so make them all one empty folder.
mkdir -p empty/src/contrib
touch empty/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$folder/empty'))" >profile
printf 'menu_name\tURL\tdefault\tsource\twin.binary\tmac.binary\n' >repositories
for name in CRAN BioCsoft BioCann BioCexp; do
    printf '%s\t%s\tfile://%s/empty\tTRUE\tTRUE\tFALSE\tFALSE\n' "$name" "$name" "$folder" >>repositories
done
export R_PROFILE="$folder/profile" R_PROFILE_USER="$folder/profile" R_REPOSITORIES="$folder/repositories"

R CMD build "$package"
R CMD check --no-manual wavefmm_*.tar.gz
grep -q '^Status: OK' wavefmm.Rcheck/00check.log
