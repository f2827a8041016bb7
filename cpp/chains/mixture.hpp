// A mixture of Student's t laws, which stands in for a posterior.
#pragma once

#include "chains/posterior.hpp"
#include "simd/buffer.hpp"

namespace umc::chains {

// The law of centre + sqrt(s) L z, for standard normals z and s = freedom / chi-square(freedom).
struct Student {
    double share = 1, freedom = 0;
    Numbers centre;
    Factor factor;
    UMC_FIELDS(share, freedom, centre, factor)
};

inline std::vector<Student> joined(std::vector<Student> first, const std::vector<Student>& second) {
    first.insert(first.end(), second.begin(), second.end());
    return first;
}

// Some points of a batch, with a row for each coordinate, as the vector kernels take them.
class Block {
  public:
    static constexpr Index kSize = 128;
    static constexpr Index kStride = kSize + kLanes;  // keeps rows off the same cache sets

    explicit Block(Index dimension)
        : dimension_(dimension),
          points_(dimension * kStride),
          whitened_((dimension + 1) * kStride) {}

    // Returns a law's centre and factor as `whiten` takes them.
    static Numbers packed(const Student& law);
    // Takes the points from `first` on, as far as there is room.
    void load(const Batch& points, Index first);
    // Puts the loaded points in a law's own coordinates.
    void whiten(const Numbers& packed_law);
    // Returns one of those coordinates. The row after the last has their squared lengths.
    double* whitened(Index row) { return whitened_.data() + row * kStride; }

    Index count = 0;

  private:
    Index dimension_;
    Buffer points_, whitened_;
};

// What a point says of the component that it came from.
struct Reading {
    double log_density = 0;
    Numbers chances, squares;  // of each component, and the squared distance from it
};

// The readings of a batch of points, with a row for each component.
struct Readings {
    Numbers log_densities;
    Rows chances, squares;

    void copy(Index point, Reading& to) const;
};

class Mixture {
  public:
    // A component and its scale s, given which a point is normal.
    struct Latent {
        Index part;
        double scale;
    };

    // The shares are scaled to add up to 1.
    explicit Mixture(std::vector<Student> components);

    void read(const Batch& points, Readings& found);
    // Draws the latent variables of a fresh point, or of one that has been read.
    Latent latent(Variates& random) const;
    Latent latent(const Reading& given, Variates& random) const;
    // Returns the log density of the latent variables given a point, less a term in them alone.
    [[nodiscard]] static double log_likelihood(const Latent& latent, const Reading& given) {
        return -given.squares[latent.part] / (2 * latent.scale) - given.log_density;
    }

    const std::vector<Student> parts;

  private:
    Numbers shares_, log_peaks_;
    Rows packed_;
    Block block_;
    Buffer rows_;  // of a block's terms for each component, and of their largest and their sum
};

}  // namespace umc::chains
