// Random numbers one at a time, for code that branches on each of them.
#pragma once

#include <array>

#include "chains/factor.hpp"
#include "random/stream.hpp"

namespace umc::chains {

class Variates {
  public:
    explicit Variates(Key key) : stream_(key, 0, 0, 0) {}

    double uniform() {
        return uniforms_.next([&](double* out) { stream_.uniforms(out, kBatch); });
    }
    double normal() {
        return normals_.next([&](double* out) { stream_.normals(out, kBatch); });
    }
    void normals(Numbers& out) {
        std::ranges::generate(out, [&] { return normal(); });
    }
    // Returns a chi-square with at least two degrees of freedom.
    double chi_square(double freedom) {
        auto own = std::ranges::find(gammas_, freedom, &Gammas::first);
        if (own == gammas_.end()) own = gammas_.insert(own, {freedom, {}});
        return freedom + 2 * own->second.next([&](double* out) {
            stream_.normals(out, kBatch);
            stream_.centred_gammas(freedom / 2, out, kBatch);
        });
    }
    Index below(Index n) { return std::min(static_cast<Index>(uniform() * real(n)), n - 1); }
    // Returns an index with these chances, which add up to 1.
    Index pick(const Numbers& chances) {
        double left = uniform();
        return first_of(chances.size() - 1, [&](Index i) { return (left -= chances[i]) < 0; });
    }
    Key key() { return {stream_.word(), stream_.word()}; }

  private:
    static constexpr Index kBatch = 64;
    struct Batch {
        alignas(64) std::array<double, kBatch> values{};
        Index left = 0;

        double next(const auto& fill) {
            if (left == 0) fill(values.data()), left = kBatch;
            return values[--left];
        }
    };
    using Gammas = std::pair<double, Batch>;

    Stream stream_;
    Batch uniforms_, normals_;
    std::vector<Gammas> gammas_;  // by their degrees of freedom
};

}  // namespace umc::chains
