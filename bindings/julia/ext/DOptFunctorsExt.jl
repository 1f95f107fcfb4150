# A layer has nothing to train, so Flux and Optimisers must not take it apart.
module DOptFunctorsExt

import DOpt
import Functors

Functors.functor(::Type{<:DOpt.ConicLayer}, layer) = (), _ -> layer

end
