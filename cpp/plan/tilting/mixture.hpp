// A mixture of shifted standard normals that is fitted to points, one shift at a time.
#pragma once

#include "plan/numbers.hpp"

namespace umc::plan {

class Mixture {
  public:
    // Starts with one shift. The points are those of all the chains, time after time.
    Mixture(const Rows& points, Index chains);

    // Adds a shift at the chain that is served worst. Returns false if there is no room for one.
    bool grow();
    // Returns the standard normal density at a point, over the mixture's.
    [[nodiscard]] double weight(const Numbers& point) const;

    Numbers shares;  // the first is that of the paths with no shift
    Rows shifts;     // of the others

  private:
    [[nodiscard]] Numbers mean_of(Index first, Index stride) const;
    void refit();
    void share_out();

    const Rows* points_;
    Index chains_;
    Numbers masses_{1};
};

}  // namespace umc::plan
