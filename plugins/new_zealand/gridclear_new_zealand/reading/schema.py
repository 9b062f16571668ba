"""The symbols of vSPD 5's input files, and what is done with each of their fields."""

from typing import NamedTuple

PREFIX = "i_dateTime"


class Symbol(NamedTuple):
    """Its first two dimensions, the case and the interval, are not among the `keys`.

    If it has `fields`, its last dimension names one. `unused` ones have no bearing on the clearing. Any
    other is reported wherever it is not 0.
    """

    keys: tuple[str, ...]
    fields: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    is_required: bool = False


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


BLOCK = "limitMW", "price"
LIMIT = "cnstrLimit", "cnstrSense"
SYMBOLS = {
    "TradePeriodMap": Symbol(("period",), is_required=True),
    "Parameter": Symbol(
        (),
        _words("igIncreaseLimitRTD enrgScarcity resrvScarcity enrgShortfallTransfer priceTransfer"),
        # These steer the scaling of load, which `demand` already has, or SPD's loops and checks.
        _words(
            "CommRiskDoCheckResOffers CommRiskDoRiskAdjustment badPriceFactor dontScaleNegLoad maxSolveLoop "
            "replaceSurplusPrice shortfallRemovalMargin useActualLoad useGenInitialMW"
        ),
    ),
    "IslandParameter": Symbol(
        ("island",),
        ("RMTlimitFIR", "sharedNFRLoadOffset"),
        _words("RMTlimitSIR Losses MWIPS PSD SPDLoadCalcLosses"),
    ),
    "BusIsland": Symbol(("bus", "island"), is_required=True),
    "BusElectricalIsland": Symbol(("bus",), is_required=True),
    "NodeBus": Symbol(("node", "bus"), is_required=True),
    "NodeBusAllocationFactor": Symbol(("node", "bus"), is_required=True),
    "NodeParameter": Symbol(
        ("node",),
        ("demand", "referenceNode", "nonConformingFactor"),
        _words("conformingFactor initialLoad loadIsBad loadIsNCL loadIsOverride maxLoad"),
        is_required=True,
    ),
    "NodeToNode": Symbol(("node", "fallback")),
    "NodeOutageBranch": Symbol(("node", "branch")),
    "BranchDefn": Symbol(("branch", "from_bus", "to_bus"), is_required=True),
    "BranchParameter": Symbol(
        ("branch",),
        _words("forwardCap backwardCap resistance susceptance numLossTranches fixedLosses isOpen HVDCbranch"),
        is_required=True,
    ),
    "BranchConstraintRHS": Symbol(("constraint",), (*LIMIT, "rampingCnstr")),
    "BranchConstraintFactors": Symbol(("constraint", "branch")),
    "OfferNode": Symbol(("offer", "node"), is_required=True),
    "OfferTrader": Symbol(("offer", "trader")),
    "OfferParameter": Symbol(
        ("offer",),
        _words(
            "initialMW solvedInitialMW rampUpRate rampDnRate resrvGenMax potentialMW isIG isPriceResponse "
            "dispatchable maxFactorFIR maxFactorSIR riskGenerator FKBandMW ACSecondaryCERiskMW "
            "ACSecondaryECERiskMW isCommissioning isPartStation"
        ),
        is_required=True,
    ),
    "EnergyOffer": Symbol(("offer", "block"), BLOCK, is_required=True),
    "ReserveOffer": Symbol(("offer", "reserve_class", "type", "block"), (*BLOCK, "plsrPct")),
    "BidNode": Symbol(("bid", "node")),
    "BidTrader": Symbol(("bid", "trader")),
    "BidParameter": Symbol(("bid",), ("dispatchable",)),
    "EnergyBid": Symbol(("bid", "block"), BLOCK),
    "MNCnstrRHS": Symbol(("constraint",), LIMIT),
    "MNCnstrEnrgFactors": Symbol(("constraint", "offer")),
    "MNCnstrResrvFactors": Symbol(("constraint", "offer", "reserve_class", "type")),
    "MNCnstrEnrgBidFactors": Symbol(("constraint", "bid")),
    "RiskParameter": Symbol(
        ("island", "reserve_class", "risk"),
        _words("adjustFactor freeReserve minRisk HVDCRampUp sharingEffectiveFactor"),
    ),
    "RiskGroup": Symbol(("group", "offer", "risk")),
    "RiskGroupBranch": Symbol(("group", "branch", "risk")),
    "ReserveSharing": Symbol(
        (),
        _words(
            "sharingFIR sharingSIR roundPwrFIR roundPwrSIR MRCE MRECE forwardHVDCcontrolBand "
            "backwardHVDCcontrolBand biPole2Mono monoPoleMin lossScalingFactorHVDC sharedNFRfactor"
        ),
        ("roundPwr2Mono",),
    ),
    "ScarcityNationalFactor": Symbol(("block",), ("factor", "price")),
    "ScarcityResrvLimit": Symbol(("island", "reserve_class", "block"), BLOCK),
}
"""By name, after the prefix. The rows of any other symbol with that prefix are reported."""

RTD_MODES, PRSS_MODE = (101, 201), 130
MODES = {101: "RTD", 201: "RTDP", 130: "PRSS", 131: "PRSL", 132: "NRSS", 133: "NRSL"}
