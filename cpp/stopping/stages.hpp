// What the fit of an exercise policy and the bound on its gap share: paths that go from date to
// date.
#pragma once

#include "estimators/record.hpp"
#include "parallel/threads.hpp"
#include "scheme/path_scheme.hpp"

namespace umc::stopping {

// Level 0 of a scheme whose `value` says what is needed of a path on any exercise date.
struct Stages {
    const PathScheme* scheme = nullptr;
    std::vector<std::size_t> ends;  // how many intervals come before each date
    std::vector<double> factors;    // that discount from each date, apart from any short rate
    UMC_FIELDS(scheme, ends, factors)

    // Throws unless the dates fit the scheme, and it has at least this number of outputs.
    void check(std::size_t outputs) const {
        if (scheme == nullptr) throw std::invalid_argument("invalid stages");
        const PathSpec& spec = scheme->spec();
        if (ends.empty() || ends.size() != factors.size() || ends.front() == 0 ||
            std::ranges::adjacent_find(ends, std::greater_equal()) != ends.end() ||
            ends.back() > spec.grid.size() || spec.outputs < outputs || !spec.recorded.empty()) {
            throw std::invalid_argument("invalid stages");
        }
    }
};

}  // namespace umc::stopping
