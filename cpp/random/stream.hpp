#pragma once

#include "random/philox.hpp"
#include "random/sfc64.hpp"
#include "simd/kernels.hpp"

namespace umc {

// The random numbers of one work unit. Every fill takes n <= kMaxBlock, a multiple of kLanes.
class Stream {
  public:
    Stream(Key key, std::uint64_t round, std::uint64_t task, std::uint64_t unit);

    void bits(std::uint64_t* out, std::size_t n) { kernels_.bits(lanes_, out, n); }
    void uniforms(double* out, std::size_t n) { kernels_.uniforms(lanes_, out, n); }
    void normals(double* out, std::size_t n);
    // Turns normals into Gamma(shape) - shape, for shape >= 1, accurate however large it is. Each
    // is an increasing function of its normal, but for the few whose proposal is rejected.
    void centred_gammas(double shape, double* values, std::size_t n);
    // How many of `trials` uniforms fall below `chance`, exactly, in O(log trials) steps.
    std::int64_t binomial(std::int64_t trials, double chance);
    std::uint64_t word() { return scalar_.bits(); }

  private:
    void draw_normals(double* out, std::size_t n);

    const Kernels& kernels_ = kernels();
    GeneratorLanes lanes_{};
    Sfc64 scalar_{};
    // Made in batches, while their code and tables are in the cache: normals for a single group of
    // lanes, and those that lie outside the ziggurat's rectangles.
    double spare_[128]{}, outside_[32]{};
    std::size_t spare_left_ = 0, outside_left_ = 0;
};

}  // namespace umc
